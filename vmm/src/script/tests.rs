//! The syntax of boot scripts, as people and their editors write it.

use super::*;
use crate::program::Piece;

/// One line a task: its file, its arguments in brackets, and whether it is held.
fn read(script: impl AsRef<[u8]>) -> Vec<String> {
    let piece = |piece: &Piece| match piece {
        Piece::Text(text) => String::from_utf8_lossy(text).into_owned(),
        other => format!("<{other:?}>"),
    };
    let describe = |module: modules::Module| {
        let word = |word: &Vec<Piece>| format!("[{}]", word.iter().map(piece).collect::<String>());
        let words: String = module.arguments.iter().map(word).collect();
        let held = if module.resumed { "" } else { " held" };
        format!("{} {words}{held}", String::from_utf8_lossy(&module.source.file))
    };
    parse(script.as_ref()).unwrap().into_iter().map(describe).collect()
}

const HURD: &str = r#"# it's generated
set timeout=5
menuentry "GNU, the system's default" --class gnu {
	echo 'Loading ...'
	multiboot /boot/gnumach.gz root=device:hd0s1 -s
	module --nounzip /hurd/fs.static fs --line='${kernel-command-line}' \
		--host='${host-port}' --exec='${exec-task}' \
		-T typed '${root}' '$(fs-task=task-create)' '$(task-resume)' # the root
	module /hurd/exec.static exec "\${fs-task}" '$(exec-task=task-create)'
}
menuentry 'recovery' {
	multiboot /boot/gnumach.gz
	module /hurd/other other '$(task-create)' '$(task-resume)'
}
"#;

#[test]
fn a_hurd_menu_gives_the_tasks_of_its_first_entry() {
    assert_eq!(
        read(HURD),
        [
            "/hurd/fs.static [fs][--line=root=device:hd0s1 -s][--host=<HostPort>]\
             [--exec=<TaskPort(1)>][-T][typed][device:hd0s1]",
            "/hurd/exec.static [exec][<TaskPort(0)>] held",
        ]
    );
}

#[test]
fn the_way_that_an_editor_saved_it_makes_no_difference() {
    let windows = HURD.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    };
    let variants = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(HURD, u16::to_le_bytes),
        marked.into_bytes(),
        windows.into_bytes(),
        HURD.replace('\n', "\r").into_bytes(),
        HURD.replace('\n', " \t\n").into_bytes(),
        HURD.replace("module ", "module\u{a0}").into_bytes(),
    ];
    for variant in variants {
        assert_eq!(read(variant), read(HURD));
    }
}

#[test]
fn quotes_and_backslashes_are_grubs() {
    assert_eq!(
        read(r#"module f n 'a b' "c\"\d" e\ f '' g#h $(task-create)$(prompt-task-resume); boot"#),
        [r#"f [n][a b][c"\d][e f][][g#h]"#]
    );
}

#[test]
fn without_a_name_the_file_is_the_name() {
    assert_eq!(
        read("module /f ${device-port} $(task-create) $(task-resume)"),
        ["/f [/f][<DevicePort>]"]
    );
}

#[test]
fn a_lone_module_without_arguments_gets_the_traditional_ones() {
    assert_eq!(
        read("kernel /k root=/dev/hd0 -s\nmodule /f"),
        ["/f [/f][-s][<HostPort>][<DevicePort>][hd0]"]
    );
}

#[test]
fn a_module_without_a_task_is_left_out_and_takes_no_index() {
    let script = "module data\nmodule f f ${b} $(a=task-create) $(b=a) $(task-resume)";
    assert_eq!(read(script), ["f [f][<TaskPort(0)>]"]);
}

#[test]
fn a_mistake_names_its_line() {
    let cases = [
        ("module", 3, "needs a file"),
        ("module f n 'open\nmodule g n 'x'", 3, "not closed"),
        ("module f n $(task-create) \\\n ${nobody}", 4, "${nobody} is not defined"),
        ("module f n ${host-port", 3, "closing }"),
        ("module f n $(task-create", 3, "closing )"),
        ("module f n $(task-crate)", 3, "$(task-crate) is unknown"),
        ("module f n ${task-create}", 3, "is a function"),
        ("module f n $(task-create=x)", 3, "no assignment"),
        ("module f n $(task-resume)", 3, "no task to resume"),
        ("module f n $(task-create) $(task-create)", 3, "one task"),
        ("module f n $(task-create) $(a=b) $(b=a) ${a}", 3, "each other"),
        ("module f n ‘$(task-create)’", 3, "typographic"),
        ("\n\0", 4, "not text"),
    ];
    for (tail, line, problem) in cases {
        let script = format!("\r\nmodule f n $(task-create) $(task-resume)\r\n{tail}");
        let mistake = parse(script.as_bytes()).unwrap_err();
        assert!(mistake.line == line && mistake.problem.contains(problem), "{tail}: {mistake:?}");
    }
}

#[test]
fn a_script_that_would_run_nothing_is_refused() {
    let problem = |script: &str| parse(script.as_bytes()).unwrap_err().problem;
    assert!(problem("").contains("no `module` line"));
    assert!(problem("module f n argument").contains("no module creates a task"));
    assert!(problem("module f n $(task-create)").contains("no task would ever run"));
}

#[test]
fn variables_cannot_multiply_a_script_without_bound() {
    let (value, uses) = ("x".repeat(100_000), "${a}".repeat(100_000));
    let script = format!("multiboot k a={value}\nmodule f n {uses} $(task-create) $(task-resume)");
    assert_eq!(
        parse(script.as_bytes()).unwrap_err(),
        Mistake::new(2, "the arguments are too long")
    );
}

const RUN: &str = "'$(task-create)' '$(task-resume)'";

/// The first task of a script in which `@NAME` stands for a module of that name.
fn first(script: &str) -> String {
    let word = |word: &str| match word.strip_prefix('@') {
        Some(name) => format!("module f {name} {RUN}"),
        None => word.to_owned(),
    };
    let script = script.split(' ').map(word).collect::<Vec<_>>().join(" ");
    let environment = |path: &[u8]| match path {
        b"grubenv" | b"./grubenv" => Some(b"# GRUB Environment Block\nsaved_entry=B\n###".to_vec()),
        b"/more.cfg" => Some(b"set more=included".to_vec()),
        _ => None,
    };
    match interpret(script.as_bytes(), &environment) {
        Ok((modules, _)) => String::from_utf8_lossy(&modules[0].name).into_owned(),
        Err(mistake) => format!("{}: {}", mistake.line, mistake.problem),
    }
}

#[test]
fn the_default_is_a_number_a_title_or_an_id_for_each_level_of_menus() {
    let menu = "
        menuentry A { @a ; }
        menuentry --class os B --id second { @b ; }
        submenu 'More of them' $id more{
          menuentry C { @c ; }
          menuentry D --id=last { @d ; }
        }
        menuentry Linux { linux /vmlinuz ; }";
    let cases = [
        ("", "a"),
        ("set default=1", "b"),
        ("default=B", "b"),
        ("set default=\"second\"", "b"),
        ("set default=2", "c"),
        ("set default='2>1'", "d"),
        ("set default='More of them>D'", "d"),
        ("set id=--id ; set default='more>last'", "d"),
        ("set default=9", "a"),
        ("if [ -s $prefix/grubenv ]; then load_env; fi; set default=\"${saved_entry}\"", "b"),
        ("if [ \"$next\" ] ; then set default=$next ; else set default=1 ; fi", "b"),
        ("if loadfont x ; then set gfxmode=auto ; fi ; set default=1", "b"),
        ("set default=3", "1: the default entry has no `module` line"),
        ("\nif keystatus ; then set default=1 ; fi", "2: the default entry depends on"),
        ("if cpuid -l ; then menuentry X { @x ; } ; fi", "1: whether there is this entry"),
    ];
    for (settings, expected) in cases {
        let found = first(&format!("{settings}{menu}"));
        assert!(found == expected || expected.len() > 1 && found.starts_with(expected), "{found}");
    }
    assert_eq!(first("menuentry L { linux /l ; }\nmenuentry M { @m ; }"), "m");
}

#[test]
fn variables_conditions_and_functions_are_grubs() {
    assert_eq!(
        read(format!(
            "set d=/hurd; two='a b'; set none=\nmultiboot ($root)/k x=$d\n\
             module $d/f n $two \"$two\" '${{x}}' ${{d}}s $none \"$none\" \\$d $ {RUN}"
        )),
        ["/hurd/f [n][a][b][a b][/hurd][/hurds][][$d][$]"]
    );
    let cases = [
        ("if [ x$a = xy ]; then @yes ; elif [ ! -f /none -a 2 -gt 1 ]; then @other ; fi", "other"),
        ("if false ; then @yes ; else @no ; fi", "no"),
        ("function unused { @unused ; }\nfunction go { @$1 ; }\ngo called", "called"),
        ("multiboot k\n @old \nmultiboot k\n @new", "new"),
        ("source /more.cfg ; @$more", "included"),
        ("set a=1 ; export a ; submenu S { menuentry E { @$a ; } ; }", "1"),
        ("set a=1 ; submenu S { menuentry E { @$a ; } ; }", "1: $a is not set in GRUB"),
        ("multiboot k root=hd0\n @${root}", "2: $root depends on the machine"),
        ("set u=1 ; probe --set=u -u hd0 ; @$u", "1: $u depends on the machine"),
        ("for x in a b ; do\n @loop ; done", "2: whether this line runs depends on a loop"),
        ("multiboot k\n @--option", "--option"),
        ("multiboot k\n @'${host-port}'", "2: GRUB 2 would pass this word as argv[0]"),
        ("source /absent", "1: cannot read /absent"),
        ("menuentry A {\n @a", "1: this block lacks its `}`"),
        ("\nfi", "2: `fi` belongs to no block"),
        ("function f { f ; } ; f", "1: the script calls itself"),
        (&format!("a=xx ; {}", "a=$a$a ; ".repeat(40)), "1: the script is too long"),
        (&"if true ; then ".repeat(999), "1: the blocks are nested too deeply"),
    ];
    for (script, expected) in cases {
        let found = first(script);
        assert!(
            found == expected || expected.contains(':') && found.starts_with(expected),
            "{found}"
        );
    }
}

#[test]
fn in_a_legacy_file_the_file_is_the_name_and_quotes_are_text() {
    let menu = "title Tom's Linux\nkernel /vmlinuz\n\
        title=One\nkernel /k\nmodule /one $(task-create) $(task-resume)\n\
        # it's the second\ntitle Two\nkernel --type=multiboot /k root=hd0\n\
        module /ld.so /hurd/exec 'a' b;c \\\n  ${root} $(task-create) $(task-resume)\n";
    assert_eq!(read(menu), ["/one [/one]"]);
    assert_eq!(read(format!("default=2\n{menu}")), ["/ld.so [/ld.so][/hurd/exec]['a'][b;c][hd0]"]);
    for (default, problem) in [("saved", "give its number"), ("0", "has no `module` line")] {
        let mistake = parse(format!("default {default}\n{menu}").as_bytes()).unwrap_err();
        assert!(mistake.problem.contains(problem), "{mistake:?}");
    }
}

#[test]
fn a_ramdisk_is_no_task_and_the_kernel_is_one() {
    let script =
        format!("module /image image '$(ramdisk-create)'\nmodule f n '${{kernel-task}}' {RUN}");
    assert_eq!(read(&script), [format!("f [n][<TaskPort({})>]", u32::MAX)]);
    let (_, ramdisks) = interpret(script.as_bytes(), &|_| None).unwrap();
    assert_eq!(ramdisks, [Source { line: 1, file: b"/image".into(), unpacks: true }]);
}

#[test]
fn a_generated_menu_is_followed_past_its_preamble() {
    let script = r#"
        if [ -s $prefix/grubenv ]; then
          set have_grubenv=true
          load_env
        fi
        if [ "${next_entry}" ] ; then set default="${next_entry}"; else set default="1>0"; fi
        if [ x"${feature_menuentry_id}" = xy ]; then id_option="--id"; else id_option=""; fi
        export id_option
        function savedefault {
          if [ -z "${boot_once}" ]; then saved_entry="${chosen}"; save_env saved_entry; fi
        }
        search --no-floppy --fs-uuid --set=root 1234
        if loadfont $font ; then
          set locale_dir=$prefix/locale
          if background_image /splash.png; then true; else set color_normal=cyan/blue; fi
        fi
        menuentry 'GNU' --class os $id_option 'simple' { @simple ; }
        submenu 'Advanced' $id_option 'advanced' {
          menuentry 'GNU, again' $id_option 'again' {
            savedefault
            set root='hd0,msdos1'
            multiboot /boot/gnumach.gz root=part:1:device:wd0
            @again
          }
        }
        if [ -f ${config_directory}/custom.cfg ]; then
          source ${config_directory}/custom.cfg
        elif [ -z "${config_directory}" -a -f $prefix/custom.cfg ]; then
          source $prefix/custom.cfg;
        fi"#;
    assert_eq!(first(&script.replace('\n', " \n")), "again");
}
